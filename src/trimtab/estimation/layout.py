"""Moved to `estimation.augmentation`."""

from trimtab.estimation.augmentation import AugmentedSystem, with_shared_noise

Layout = AugmentedSystem
__all__ = ["Layout", "with_shared_noise"]
