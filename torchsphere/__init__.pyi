from . import datasets as datasets
from . import nn as nn
from . import plotting as plotting
from .data.reader import read_directions as read_directions
from .distributions.angular_gaussian import AngularCentralGaussian as AngularCentralGaussian
from .distributions.arc import SphericalArc as SphericalArc
from .distributions.bingham import Bingham as Bingham
from .distributions.bump import SphericalBump as SphericalBump
from .distributions.cardioid import SphericalCardioid as SphericalCardioid
from .distributions.cauchy import SphericalCauchy as SphericalCauchy
from .distributions.independent import IndependentProduct as IndependentProduct
from .distributions.isotropic_scaled_von_mises_fisher import (
    IsotropicScaledVonMisesFisher as IsotropicScaledVonMisesFisher,
)
from .distributions.kent import Kent as Kent
from .distributions.poisson import PoissonKernel as PoissonKernel
from .distributions.power import PowerSpherical as PowerSpherical
from .distributions.reparam import SphereReparam as SphereReparam
from .distributions.scaled_von_mises_fisher import ScaledVonMisesFisher as ScaledVonMisesFisher
from .distributions.skew_von_mises_fisher import SkewVonMisesFisher as SkewVonMisesFisher
from .distributions.spline import SphericalSpline as SphericalSpline
from .distributions.symmetric import RotationallySymmetric as RotationallySymmetric
from .distributions.tangent_von_mises_fisher import TangentVonMisesFisher as TangentVonMisesFisher
from .distributions.transported import TransportedDistribution as TransportedDistribution
from .distributions.transported_von_mises_fisher import MobiusVonMisesFisher as MobiusVonMisesFisher
from .distributions.transported_von_mises_fisher import (
    TransportedVonMisesFisher as TransportedVonMisesFisher,
)
from .distributions.uniform import SphericalUniform as SphericalUniform
from .distributions.von_mises_fisher import VonMisesFisher as VonMisesFisher
from .distributions.watson import Watson as Watson
from .exchange.sbi import sbi_estimator as sbi_estimator
from .exchange.skymap import write_skymap as write_skymap
from .fused.switch import set_fused as set_fused
from .models.estimates.kernel_estimate import KernelEstimate as KernelEstimate
from .models.flows.flow import SphereFlow as SphereFlow
from .models.flows.head import SphereHead as SphereHead
from .models.mixtures.head import MixtureHead as MixtureHead
from .models.mixtures.mixture import SphereMixture as SphereMixture
from .models.products.flow import ProductFlow as ProductFlow
from .nn.registry import register_layer as register_layer
from .parametric.comparison import compare as compare
from .parametric.fitting import fit as fit
from .parametric.goodness import goodness_of_fit as goodness_of_fit
from .parametric.kernel_density import kernel_density as kernel_density
from .parametric.result import FitResult as FitResult
from .parametric.same_mean import same_mean_p as same_mean_p
from .saving.models import load as load
from .saving.models import save as save
from .sphere.quaternions import matrix_to_quaternion as matrix_to_quaternion
from .sphere.quaternions import quaternion_to_matrix as quaternion_to_matrix
from .support.errors import InputError as InputError
from .training.in_memory import fit_flow as fit_flow
from .training.reverse_kl import train_reverse_kl as train_reverse_kl
from .training.run import train as train
from .transforms.base import SphereTransform as SphereTransform
from .transforms.matrix import NormalizedScaling as NormalizedScaling
from .transforms.matrix import Rotation as Rotation
from .transforms.transport import ConformalMap as ConformalMap
from .transforms.transport import MobiusTransport as MobiusTransport

__version__: str
