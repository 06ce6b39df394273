"""The islands of one setting on one problem: how they are made, and the engines that advance them.

An *engine* is an algorithm's kernel with its arguments. Islands of one *kind* have the same algorithm and parameters.
"""

from bfpa_ray.core.compiled.randomness import stream
from bfpa_ray.search.algorithms.engine import Engine
from bfpa_ray.search.algorithms.registry import definition_of
from bfpa_ray.search.algorithms.resolving import parameter_values, resolve, starting_solutions
from bfpa_ray.search.algorithms.settings import Settings, migrates
from bfpa_ray.search.algorithms.state import AT_IMPROVEMENTS, Island, new_island
from bfpa_ray.search.islands.snapshot import RunState, Snapshot, new_mailbox
from bfpa_ray.search.workspace import Workspace

FIRST_TRACE_ROWS = 512  # The room that a trace starts with, if nothing bounds its length.


class Archipelago:
    """What all the runs of one setting on one problem have in common. Making one checks that the two suit each other.

    Args:
        workspace: The problem, with this process's scorers for it.
        log_migrations: Whether to log every migrant that arrives.
        log_improvements: Whether a trace gets a row at each improvement, and not at certain iterations.
        trace_every: The iterations between a trace's rows, or 0 for intervals that grow.
        log_islands: Whether to measure the diversity within and between islands as the run goes on.
        keep_state: Whether to keep a late state of each run, from which a larger budget can go on.

    Attributes:
        setup, values: The sizes and budgets, and the algorithm's parameters, worked out for the problem.
        trace_rows: The room that an unbounded trace starts with. A run that needs more raises it, for the next runs.
    """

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
        self.trace_rows = FIRST_TRACE_ROWS
        self.setup, self._kinds = resolve(settings, self.problem)
        if settings.island_settings:
            self.values = parameter_values(settings, self.setup.n_bits)
        else:
            self.values = self._kinds[0].values
        self._workspace = workspace
        self._engines: dict[tuple[int, int, int], Engine] = {}

    def new_snapshot(self, seed: int, replicate: int) -> Snapshot:
        """Make the state of a run that has yet to begin."""
        count = self.setup.islands
        starts = starting_solutions(self.settings, self.setup, self.problem)
        islands = {}
        for number in range(count):
            islands[number] = self._new_island(number, seed, replicate)
            islands[number].start_from(starts[number::count])
        return Snapshot(RunState(new_mailbox(self.settings, self.setup.n_bits)), islands)

    def _new_island(self, number: int, seed: int, replicate: int) -> Island:
        setup = self._kinds[number % len(self._kinds)].setup
        rng = stream(seed, self.problem.fingerprint, replicate, number)
        engine = self.engine(number)
        extra_trace_columns = len(engine.quantities)
        island = new_island(setup, number, rng, engine.new_memory(), extra_trace_columns)
        if not self._log_improvements and not self.trace_every:
            return island
        island.status["next_trace"] = AT_IMPROVEMENTS if self._log_improvements else 0
        island.status["trace_every"] = self.trace_every
        return island.with_trace_rows(self.trace_rows)

    def starts_like(self, other: "Archipelago") -> bool:
        """Tell whether both are single populations whose first states differ in nothing but the random stream."""
        if self._workspace is not other._workspace or self.setup != other.setup or self.setup.islands > 1:
            return False
        ours = self._kinds[0].settings
        theirs = other._kinds[0].settings
        if ours.algorithm != theirs.algorithm or ours.start or theirs.start:
            return False
        memory = self.engine(0).new_memory()
        other_memory = other.engine(0).new_memory()
        return memory.shape == other_memory.shape and memory.tobytes() == other_memory.tobytes()

    def has_epochs(self) -> bool:
        """Tell whether the islands keep in step. Those that neither migrate nor stop at a target need not."""
        return migrates(self.settings) or self.settings.target is not None or self.log_islands or self.keep_state

    def engine(self, number: int, thread: int = 0, position: int = 0) -> Engine:
        """Return the engine of an island, which is at this `position` among those of a thread.

        No two threads share an engine. Within a thread, islands of one kind do, unless the problem's scorers learn from
        their islands.
        """
        kind_number = number % len(self._kinds)
        settings, setup, values = self._kinds[kind_number]
        definition = definition_of(settings.algorithm)
        interface = definition.interface
        scorer_number = position % self.problem.scorers_worth_keeping(interface)
        key = (kind_number, thread, scorer_number)
        if key not in self._engines:
            scorer = self._workspace.scorer(interface, (thread, scorer_number))
            self._engines[key] = definition.engine(values, setup, scorer)
        return self._engines[key]
