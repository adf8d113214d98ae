"""Everything that is learnt from a snapshot, computed on demand."""

from collections.abc import Callable
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from fraudloop.arrays import Matrix
from fraudloop.bundle.model import Model
from fraudloop.config import METHODS, Method, Settings
from fraudloop.control import Experience, FittedPolicy, Rulebook, fit_policy
from fraudloop.environment import Inference, infer_environment
from fraudloop.events import Stream
from fraudloop.features import FeatureSpec, StoredPast, WeeklyFeatures
from fraudloop.features.stored import MEMORY
from fraudloop.hashing import KeyedHash, digest
from fraudloop.labels import Ledger, read_ledger
from fraudloop.scoring import FittedScorer, Scorer, fit_scorer
from fraudloop.store.files import DRAFT, Files, mark_used
from fraudloop.store.snapshot import Snapshot
from fraudloop.workflow.engines import open_engine


class Fit:
    """The slow results are also kept in the workspace's cache, so that the next task finds them there."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self.settings: Settings = snapshot.store.workspace.settings
        self.keyed = KeyedHash(snapshot.store.workspace.hash_key())
        self.rulebook = Rulebook.of(self.settings, self.keyed)

    @cached_property
    def recipe(self) -> str:
        """Equal for two fits that would learn the same from the same data."""
        return digest(self.settings.recipe(), self.rulebook.to_dict(), self.keyed.fingerprint, version("fraudloop"))

    @cached_property
    def key(self) -> str:
        files = [file.name for stream in Stream for file in self.snapshot.files(stream)]
        return f"{self.snapshot.as_of:%Y-%m-%d}-{digest(self.recipe, files, self.settings.engine.kind)[:12]}"

    @cached_property
    def ledger(self) -> Ledger:
        return read_ledger(self.snapshot)

    @cached_property
    def spec(self) -> FeatureSpec:
        recent = self.ledger.weekly.index[-1].to_pydatetime() - MEMORY
        spec = FeatureSpec.of(self.settings.features, self.snapshot.transaction_columns(recent))
        return StoredPast(self.snapshot, spec, self.keyed).with_levels()

    @cached_property
    def features(self) -> Matrix:
        with open_engine(self.settings.engine) as engine:
            features = WeeklyFeatures(self.snapshot, self.spec, self.keyed, engine.mapper)
            return features.matrix(self.ledger.sample, self.ledger.pool)

    @cached_property
    def scorer(self) -> FittedScorer:
        def train(folder: Path) -> None:
            features, categories = self.features, self.spec.category_positions
            with open_engine(self.settings.engine) as engine:
                fitted = fit_scorer(
                    features,
                    self.ledger.sample,
                    categories=categories,
                    seed=self.settings.training.seed,
                    trainer=engine.trainer,
                )
            fitted.scorer.save(folder)
            np.save(folder / "held-out.npy", fitted.held_out)
            del self.features  # by far the largest thing held, and no longer needed

        folder = self._cached("scorers", train)
        return FittedScorer(Scorer.load(folder), np.load(folder / "held-out.npy"))

    @cached_property
    def inference(self) -> Inference:
        return infer_environment(self.ledger, self.scorer.held_out, self.settings)

    @cached_property
    def policies(self) -> dict[Method, FittedPolicy]:
        experience = Experience.of(self.ledger, self.scorer.held_out)
        return {method: fit_policy(method, experience, self.inference, self.settings) for method in METHODS}

    @cached_property
    def model(self) -> Model:
        policies = {str(method): fitted.policy for method, fitted in self.policies.items()}
        return Model(self.spec, self.scorer.scorer, self.settings.policy.method, policies, self.rulebook)

    def stored_model(self) -> Model:
        """The same as `model`, but once cached it costs no pass over the data."""
        return Model.load(self._cached("models", lambda folder: self.model.save(folder)), self.keyed)

    def _cached(self, kind: str, write: Callable[[Path], None]) -> Path:
        cache = self.snapshot.store.workspace.cache
        folder = cache / kind / self.key
        if not mark_used(folder):
            cache.mkdir(parents=True, exist_ok=True)
            with TemporaryDirectory(prefix=DRAFT, dir=cache) as draft:
                write(Path(draft))
                Files(cache).add_folder(f"{kind}/{self.key}", Path(draft))
        return folder
