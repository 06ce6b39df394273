"""The islands of one setting on one problem: how they are made, and the engines that advance them."""

from bfpa_ray.core.compiled.randomness import stream
from bfpa_ray.search.algorithms.engine import Engine
from bfpa_ray.search.algorithms.registry import definition_of
from bfpa_ray.search.algorithms.resolving import parameter_values, resolve, starting_solutions
from bfpa_ray.search.algorithms.settings import Settings, migrates
from bfpa_ray.search.algorithms.state import AT_IMPROVEMENTS, new_island
from bfpa_ray.search.islands.snapshot import RunState, Snapshot, new_mailbox
from bfpa_ray.search.workspace import Workspace

FIRST_LOG_ROWS = 512


class Archipelago:
    def __init__(
        self,
        workspace: Workspace,
        settings: Settings,
        log_migrations: bool = False,
        log_improvements: bool = False,
        trace_every: int = 0,
        log_islands: bool = False,
        keep_state: bool = False,
    ) -> None:
        self.problem = workspace.problem
        self.settings = settings
        self.log_migrations = log_migrations
        self._log_improvements = log_improvements
        self.trace_every = trace_every
        self.log_islands = log_islands and settings.islands > 1
        self.keep_state = keep_state
        self.trace_rows = FIRST_LOG_ROWS  # A run that needs more says so, for the next ones.
        self.setup, self._kinds = resolve(settings, self.problem)
        self.values = (
            parameter_values(settings, self.setup.n_bits) if settings.island_settings else self._kinds[0].values
        )
        self._workspace = workspace
        self._engines: dict[tuple[int, int, int], Engine] = {}

    def new_snapshot(self, seed: int, replicate: int) -> Snapshot:
        islands = {}
        given = starting_solutions(self.settings, self.setup, self.problem)
        for number in range(self.setup.islands):
            setup = self._kinds[number % len(self._kinds)].setup
            rng = stream(seed, self.problem.fingerprint, replicate, number)
            engine = self.engine(number)
            island = new_island(setup, number, rng, engine.new_memory(), len(engine.quantities))
            island.start_from(given[number :: self.setup.islands])
            if self._log_improvements or self.trace_every:
                island.status["next_trace"] = AT_IMPROVEMENTS if self._log_improvements else 0
                island.status["trace_every"] = self.trace_every
                island = island.with_trace_rows(self.trace_rows)
            islands[number] = island
        return Snapshot(RunState(new_mailbox(self.settings, self.setup.n_bits)), islands)

    def starts_like(self, other: "Archipelago") -> bool:
        """Tell whether both are single populations whose first states differ in nothing but the random stream."""
        if self._workspace is not other._workspace or self.setup != other.setup or self.setup.islands > 1:
            return False
        ours = self._kinds[0].settings
        theirs = other._kinds[0].settings
        if ours.algorithm != theirs.algorithm or ours.start or theirs.start:
            return False
        memory = self.engine(0).new_memory()
        others = other.engine(0).new_memory()
        return memory.shape == others.shape and memory.tobytes() == others.tobytes()

    def has_epochs(self) -> bool:
        """Tell whether the islands keep in step. Those that neither migrate nor race to a target need not."""
        return migrates(self.settings) or self.settings.target is not None or self.log_islands or self.keep_state

    def engine(self, number: int, thread: int = 0, place: int = 0) -> Engine:
        """Return the engine of the island at this `place` among those of a thread. No two threads share an engine."""
        kind = number % len(self._kinds)
        settings, setup, values = self._kinds[kind]
        definition = definition_of(settings.algorithm)
        place %= self.problem.scorers_worth_keeping(definition.needs)
        if (kind, thread, place) not in self._engines:
            scorer = self._workspace.scorer(definition.needs, (thread, place))
            self._engines[kind, thread, place] = definition.engine(values, setup, scorer)
        return self._engines[kind, thread, place]
