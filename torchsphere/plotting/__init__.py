"""Figures of laws and data. All but `density_figure` take and return Matplotlib axes."""

from torchsphere.plotting.cdf import projected_cdf
from torchsphere.plotting.circular import circle
from torchsphere.plotting.figure import density_figure
from torchsphere.plotting.learning import learning_curve
from torchsphere.plotting.maps import hammer, stereonet

__all__ = ["circle", "density_figure", "hammer", "learning_curve", "projected_cdf", "stereonet"]
