"""The rules of the volume algorithm (Barahona and Anbil), which every bound follows."""

from bfpa_ray.compiled.kernels import shared


@shared
def blend(norm: float, agreement: float, own: float, most: float) -> float:
    """The weight of a new subgradient that makes the direction shortest, within limits.

    The arguments are the products direction x direction, direction x subgradient and subgradient x subgradient.
    """
    spread = norm - 2 * agreement + own
    return min(most, max(most / 10, (norm - agreement) / spread)) if spread > 0 else most


@shared
def grown(factor: float, agreement: float, greatest: float) -> float:
    """The step factor after a success. It grows if a longer step would have done better still."""
    return min(greatest, factor * 1.1) if agreement >= 0 else factor


@shared
def shrunk(factor: float) -> float:
    return max(1e-8, factor * 0.66)
