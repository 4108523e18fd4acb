from .distributions.cauchy import SphericalCauchy as SphericalCauchy
from .distributions.symmetric import RotationallySymmetric as RotationallySymmetric
from .distributions.transported import TransportedDistribution as TransportedDistribution
from .distributions.uniform import SphericalUniform as SphericalUniform
from .errors import InputError as InputError
from .transforms.base import SphereTransform as SphereTransform
from .transforms.conformal import ConformalMap as ConformalMap
from .transforms.rotation import Rotation as Rotation
from .transforms.scaling import NormalizedScaling as NormalizedScaling
from .transforms.transport import MobiusTransport as MobiusTransport

__version__: str
