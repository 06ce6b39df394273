"""The islands of one setting on one problem: how they are made, and the engines that advance them."""

from bfpa_ray.algorithms.engine import Engine
from bfpa_ray.algorithms.registry import definition_of
from bfpa_ray.algorithms.resolving import island_setups, make_setup, parameter_values, starting_solutions
from bfpa_ray.algorithms.settings import Settings
from bfpa_ray.algorithms.state import new_island
from bfpa_ray.compiled.randomness import stream
from bfpa_ray.islands.snapshot import RunState, Snapshot, new_mailbox
from bfpa_ray.problems.workspace import Workspace

FIRST_LOG_ROWS = 512


class Archipelago:
    def __init__(
        self, workspace: Workspace, settings: Settings, log_migrations: bool = False, log_improvements: bool = False
    ) -> None:
        self.problem, self.settings, self.log_migrations = workspace.problem, settings, log_migrations
        self.log_rows = FIRST_LOG_ROWS * log_improvements  # A run that needs more says so, for the next ones.
        self.setup = make_setup(settings, self.problem)
        self.values = parameter_values(settings, self.problem.n_bits)
        self._workspace = workspace
        self._kinds = island_setups(settings, self.setup)  # Islands take these in turn.
        self._engines: dict[tuple[int, int, int], Engine] = {}

    def new_snapshot(self, seed: int, replicate: int) -> Snapshot:
        islands, given = {}, starting_solutions(self.settings, self.setup, self.problem)
        for number in range(self.setup.islands):
            _, setup = self._kinds[number % len(self._kinds)]
            rng = stream(seed, self.problem.fingerprint, replicate, number)
            islands[number] = new_island(setup, number, rng, self.engine(number).new_memory())
            islands[number].start_from(given[number :: self.setup.islands])
            if self.log_rows:
                islands[number] = islands[number].with_log(self.log_rows)
        return Snapshot(RunState(new_mailbox(self.settings, self.setup.n_bits)), islands)

    def engine(self, number: int, thread: int = 0, place: int = 0) -> Engine:
        """Return the engine of the island at this `place` among those of a thread. No two threads share an engine."""
        kind = number % len(self._kinds)
        settings, setup = self._kinds[kind]
        definition = definition_of(settings.algorithm)
        place %= self.problem.scorers_worth_keeping(definition.needs)
        if (kind, thread, place) not in self._engines:
            scorer = self._workspace.scorer(definition.needs, (thread, place))
            values = parameter_values(settings, setup.n_bits)
            self._engines[kind, thread, place] = definition.engine(values, setup, scorer)
        return self._engines[kind, thread, place]
