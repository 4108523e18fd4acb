"""The models that `fit` knows. Their names, and those of their parameters, are stored in files."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor
from torch.distributions import Distribution

from torchsphere.distributions.angular_gaussian import AngularCentralGaussian
from torchsphere.distributions.bingham import Bingham
from torchsphere.distributions.cardioid import SphericalCardioid
from torchsphere.distributions.cauchy import SphericalCauchy
from torchsphere.distributions.isotropic_scaled_von_mises_fisher import (
    IsotropicScaledVonMisesFisher,
)
from torchsphere.distributions.kent import Kent
from torchsphere.distributions.poisson import PoissonKernel
from torchsphere.distributions.power import PowerSpherical
from torchsphere.distributions.scaled_von_mises_fisher import ScaledVonMisesFisher
from torchsphere.distributions.skew_von_mises_fisher import SkewVonMisesFisher
from torchsphere.distributions.symmetric import RotationallySymmetric
from torchsphere.distributions.tangent_von_mises_fisher import TangentVonMisesFisher
from torchsphere.distributions.transported_von_mises_fisher import (
    MobiusVonMisesFisher,
    TransportedVonMisesFisher,
)
from torchsphere.distributions.uniform import SphericalUniform
from torchsphere.distributions.von_mises_fisher import VonMisesFisher
from torchsphere.distributions.watson import Watson
from torchsphere.models.mixtures.averaged import GroupAveraged
from torchsphere.parametric import lone_axis, starts
from torchsphere.parametric.charts import (
    AxisAcross,
    Ball,
    Chart,
    ClosedFraction,
    DeclineAcross,
    Direction,
    Fraction,
    MatrixAcross,
    Parameters,
    Positive,
    Signed,
    VectorAcross,
)
from torchsphere.parametric.family import Family
from torchsphere.support.errors import InputError, unknown

Target = Callable[..., RotationallySymmetric]

_VMF = {"loc": Direction(), "concentration": Positive()}


def _target(
    target: Target, name: str, chart: Chart, grid: starts.Grid, axial: bool = False
) -> Family:
    charts = {"loc": Direction(axial), name: chart}
    return Family(target, charts, partial(starts.one_axis, name, grid), antipodal=axial)


def _transported(target: Target, name: str, chart: Chart, grid: starts.Grid) -> Family:
    def law(
        loc: Tensor, concentration: Tensor, axis: Tensor, validate_args: bool, **shape: Tensor
    ) -> Distribution:
        image = target(axis, shape[name], validate_args=validate_args)
        return TransportedVonMisesFisher(loc, concentration, image, validate_args)

    charts = {**_VMF, "axis": Direction(), name: chart}
    return Family(law, charts, partial(starts.two_axes, target, name, grid), centred=False)


def _about_the_clusters(at: Parameters) -> Parameters:
    """On the circle, an angular Gaussian's girdle is the clusters across it."""
    loc, scale = at["loc"], at["scale"]
    if loc.shape[-1] > 2 or scale <= 1:
        return at
    return {"loc": loc.flip(-1) * loc.new_tensor([-1, 1]), "scale": 1 / scale}


FAMILIES = {
    "uniform": Family(SphericalUniform, {}, antipodal=True),
    "vmf": Family(VonMisesFisher, _VMF, solve=lone_axis.von_mises_fisher),
    "cauchy": _target(SphericalCauchy, "rho", Fraction(), starts.radii),
    "poisson": _target(PoissonKernel, "r", Fraction(), starts.radii),
    "cardioid": _target(SphericalCardioid, "gamma", ClosedFraction(), starts.gammas),
    "acg": replace(
        _target(AngularCentralGaussian, "scale", Positive(), starts.scales, axial=True),
        plainest=_about_the_clusters,
    ),
    "power": _target(PowerSpherical, "concentration", Positive(), starts.concentrations),
    "mobius-vmf": Family(
        MobiusVonMisesFisher, {**_VMF, "phi": Ball("rho")}, starts.mobius, centred=False
    ),
    "isotropic-scaled-vmf": Family(
        IsotropicScaledVonMisesFisher, {**_VMF, "scale": Positive()}, starts.isotropic_scaled
    ),
    "two-axis-scaled-vmf": Family(
        IsotropicScaledVonMisesFisher,
        {**_VMF, "axis": Direction(axial=True), "scale": Positive()},
        partial(starts.two_axes, AngularCentralGaussian, "scale", starts.scales),
        centred=False,
    ),
    "poisson-vmf": _transported(PoissonKernel, "r", Fraction(), starts.radii),
    "cardioid-vmf": _transported(SphericalCardioid, "gamma", ClosedFraction(), starts.gammas),
    "vmf-vmf": _transported(
        VonMisesFisher, "target_concentration", Positive(), starts.concentrations
    ),
    "kent": Family(
        Kent,
        {**_VMF, "ovalness": Positive(), "major_axis": AxisAcross()},
        starts.kent,
        least_dim=3,
        most_dim=3,
    ),
    "skew-vmf": Family(
        SkewVonMisesFisher,
        {**_VMF, "skewness": VectorAcross("skewness_length", per_radian=True)},
        starts.skew,
        centred=False,
    ),
    "scaled-vmf": Family(ScaledVonMisesFisher, {**_VMF, "scaling": MatrixAcross()}, starts.scaled),
    "tangent-vmf": Family(
        TangentVonMisesFisher,
        {**_VMF, "tangent": VectorAcross("tangent_concentration", per_radian=False)},
        starts.tangent,
        least_dim=3,
        centred=False,
        smooth=False,
    ),
    "watson": Family(
        Watson,
        {"loc": Direction(axial=True), "concentration": Signed()},
        starts.watson,
        solve=lone_axis.watson,
        antipodal=True,
    ),
    "bingham": Family(
        lambda loc, matrix, validate_args: Bingham(matrix, validate_args),
        {"loc": Direction(axial=True), "matrix": DeclineAcross()},
        starts.bingham,
        most_dim=4,
        antipodal=True,
    ),
}

MIXTURE = "vmf-mixture"
"""The one model that is no family, since the data decide its number of parameters."""

ONLY_FOR_AXES = ("watson", "bingham")


def default_models(dim: int, axial: bool) -> list[str]:
    return [
        name
        for name, family in FAMILIES.items()
        if (family.antipodal if axial else name not in ONLY_FOR_AXES) and not family.obstacle(dim)
    ]


def as_axes(models: Iterable[str], asked: bool | None, by_coordinates: bool) -> bool:
    """Whether to take the rows for axes. A model of directions overrules the coordinates."""
    axial = by_coordinates if asked is None else asked
    directed = [model for model in models if model != MIXTURE and not FAMILIES[model].antipodal]
    if not (axial and directed):
        return axial
    problem = f"{directed[0]} tells x from −x, but these are axes, which have no sign"
    names = ", ".join([*(name for name, family in FAMILIES.items() if family.antipodal), MIXTURE])
    if asked:
        raise InputError(f"{problem}: choose from {names}")
    warnings.warn(
        f"{problem}. They are fitted as vectors; the models of axes are {names}", stacklevel=4
    )
    return False


def require_known(model: object) -> None:
    if not isinstance(model, str) or model not in (*FAMILIES, MIXTURE):
        raise unknown("model", model, [*FAMILIES, MIXTURE])


def family_of(model: str, dim: int) -> Family:
    require_known(model)
    if obstacle := FAMILIES[model].obstacle(dim):
        raise InputError(f"{model} {obstacle}")
    return FAMILIES[model]


def averaged_over(group: Tensor, family: Family) -> Family:
    """Return the family of a rotation's density summed over its equivalents."""

    def law(**parameters: Tensor) -> Distribution:
        return GroupAveraged(family.law(**parameters), group, antipodal=True)

    return replace(family, law=law, starts=lambda data: family.starts(data.aligned), solve=None)


def build_law(model: str, dim: int, parameters: Parameters, validate: bool | None) -> Distribution:
    if not parameters:
        return SphericalUniform(dim, dtype=torch.float64, device="cpu", validate_args=validate)
    return FAMILIES[model].law(**parameters, validate_args=validate)
