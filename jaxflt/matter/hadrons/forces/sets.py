"""The published parameter sets of the relativistic mean field."""

from dataclasses import KW_ONLY
from functools import partial
from typing import ClassVar

from ....constants import HBAR_C, HBAR_C3, NEUTRON_MASS, PROTON_MASS
from ....numerics.arrays import Parameter, Scalar
from ....thermo import built_in
from . import NuclearForce
from .mesons import DensityDependent, Falloff, SelfCoupled, Strengths

_sigma_at_saturation = partial(built_in, above=0.0, meaning="the sigma coupling at saturation")
_omega_at_saturation = partial(built_in, above=0.0, meaning="the omega coupling at saturation")
_rho_at_saturation = partial(built_in, meaning="the rho coupling at saturation, for tau_3 = +-1")
_a_rho = partial(built_in, meaning="how fast that falls with density")

_g_sigma = partial(built_in, above=0.0, meaning="the sigma coupling")
_g_omega = partial(built_in, above=0.0, meaning="the omega coupling")
_g_rho = partial(built_in, above=0.0, meaning="the rho coupling, for tau_3 / 2")
_kappa = partial(built_in, unit="MeV", scale=1.0, meaning="kappa in kappa S^3 / 6")
_lambda = partial(built_in, key="lambda", scale=0.01, meaning="lambda in lambda S^4 / 24")
_zeta = partial(built_in, scale=0.02, meaning="zeta in -zeta W^4 / 24")
_xi = partial(built_in, scale=0.02, meaning="xi in -xi R^4 / 24")
_lambda_v = partial(built_in, scale=0.03, meaning="Lambda_v in -Lambda_v W^2 R^2")


class DensityDependentForce(NuclearForce):
    """The sigma and omega couplings fall as rational functions of n_B, and the rho as an exponential."""

    may_end: ClassVar[bool] = False
    meson_masses: ClassVar[tuple[float, float, float]]  # MeV
    reference_density: ClassVar[float]  # fm^-3
    falloffs: ClassVar[tuple[Falloff, Falloff]]

    _: KW_ONLY
    g_sigma: Parameter
    g_omega: Parameter
    g_rho: Parameter
    a_rho: Parameter

    def mesons(self) -> DensityDependent:
        strengths = _strengths(self.meson_masses, self.g_sigma, self.g_omega, 2 * self.g_rho)
        return DensityDependent(*strengths, self.a_rho, self.reference_density, *self.falloffs)


class SelfCoupledForce(NuclearForce):
    """The couplings are constant, and the mesons couple to themselves and to each other."""

    meson_masses: ClassVar[tuple[float, float, float]]  # MeV
    # The other coefficients of A (see `mesons.py`): of sigma, sigma^2, ... and of omega^4, omega^6, ...
    # They give A in fm^-2, for bare fields in 1/fm.
    sigma_terms: ClassVar[tuple[float, ...]] = ()
    omega_terms: ClassVar[tuple[float, ...]] = ()

    _: KW_ONLY
    g_sigma: Parameter
    g_omega: Parameter
    g_rho: Parameter
    kappa: Parameter
    lambda_: Parameter
    zeta: Parameter
    xi: Parameter
    lambda_v: Parameter

    def mesons(self) -> SelfCoupled:
        sigma_coefficients = [
            a / HBAR_C / (HBAR_C * self.g_sigma) ** i for i, a in enumerate(self.sigma_terms, 1)
        ]
        omega_coefficients = [
            b / HBAR_C / (HBAR_C * self.g_omega) ** (2 * j) for j, b in enumerate(self.omega_terms, 2)
        ]
        kappa, lambda_, zeta, xi = (x / HBAR_C3 for x in (self.kappa, self.lambda_, self.zeta, self.xi))
        sigma, omega, rho = (
            1 / x for x in _strengths(self.meson_masses, self.g_sigma, self.g_omega, self.g_rho)
        )
        return SelfCoupled(
            sigma,
            omega,
            rho,
            kappa,
            lambda_,
            zeta,
            xi,
            tuple(sigma_coefficients),
            (self.lambda_v / HBAR_C3, *omega_coefficients),
        )


def _strengths(masses: tuple[float, ...], *couplings: Scalar) -> Strengths:
    sigma, omega, rho = (HBAR_C3 * (g / mass) ** 2 for mass, g in zip(masses, couplings, strict=True))
    return sigma, omega, rho


class DD2(DensityDependentForce):
    """Typel, Ropke, Klahn, Blaschke and Wolter, PRC 81, 015803."""

    masses = NEUTRON_MASS, PROTON_MASS
    meson_masses = 546.212459, 783.0, 763.0
    reference_density = 0.149065
    falloffs = (
        Falloff(1.357630, 0.634442, 1.005358, 0.575810),
        Falloff(1.369718, 0.496475, 0.817753, 0.638452),
    )

    _: KW_ONLY
    g_sigma: Parameter = _sigma_at_saturation(10.686681)
    g_omega: Parameter = _omega_at_saturation(13.342362)
    g_rho: Parameter = _rho_at_saturation(3.626940)
    a_rho: Parameter = _a_rho(0.518903)


class DDME2(DensityDependentForce):
    """Lalazissis, Niksic, Vretenar and Ring, PRC 71, 024312."""

    masses = 939.0, 939.0
    meson_masses = 550.1238, 783.0, 763.0
    reference_density = 0.152
    falloffs = Falloff(1.3881, 1.0943, 1.7057, 0.4421), Falloff(1.3892, 0.9240, 1.4620, 0.4775)

    _: KW_ONLY
    g_sigma: Parameter = _sigma_at_saturation(10.5396)
    g_omega: Parameter = _omega_at_saturation(13.0189)
    g_rho: Parameter = _rho_at_saturation(3.6836)
    a_rho: Parameter = _a_rho(0.5647)


class SFHo(SelfCoupledForce):
    """Steiner, Hempel and Fischer, ApJ 774, 17, who give each coupling over its meson's mass, in fm."""

    masses = 939.565346, 938.272013
    meson_masses = 467.45827979, 782.501, 763.0
    sigma_terms = -0.19308602647, 0.56150318121, 0.28617603774, 2.7717729776, 1.2307286924, 0.61480060734
    omega_terms = -1.8007283681, 426.10479708

    _: KW_ONLY
    g_sigma: Parameter = _g_sigma(7.531281123963)
    g_omega: Parameter = _g_omega(9.022390268194)
    g_rho: Parameter = _g_rho(9.304146754139)
    kappa: Parameter = _kappa(13.810148432363)
    lambda_: Parameter = _lambda(-0.0229216931736)
    zeta: Parameter = _zeta(-0.0016155896062)
    xi: Parameter = _xi(0.0041286242877)
    lambda_v: Parameter = _lambda_v(0.06771016406875)


class TM1(SelfCoupledForce):
    """Sugahara and Toki, NPA 579, 557."""

    masses = 938.0, 938.0
    meson_masses = 511.198, 783.0, 770.0

    _: KW_ONLY
    g_sigma: Parameter = _g_sigma(10.0289)
    g_omega: Parameter = _g_omega(12.6139)
    g_rho: Parameter = _g_rho(9.2644)
    kappa: Parameter = _kappa(2.8297)
    lambda_: Parameter = _lambda(0.000367)
    zeta: Parameter = _zeta(0.01690)
    xi: Parameter = _xi(0.0)
    lambda_v: Parameter = _lambda_v(0.0)


class IUFSU(SelfCoupledForce):
    """Fattoyev, Horowitz, Piekarewicz and Shen, PRC 82, 055803."""

    masses = 939.0, 939.0
    meson_masses = 491.5, 782.5, 763.0

    _: KW_ONLY
    g_sigma: Parameter = _g_sigma(9.97129)
    g_omega: Parameter = _g_omega(13.03207)
    g_rho: Parameter = _g_rho(13.58999)
    kappa: Parameter = _kappa(3.3808)
    lambda_: Parameter = _lambda(0.000296)
    zeta: Parameter = _zeta(0.03)
    xi: Parameter = _xi(0.0)
    lambda_v: Parameter = _lambda_v(0.046)


class FSU2R(SelfCoupledForce):
    """Tolos, Centelles and Ramos, PASA 34, e065."""

    masses = 939.0, 939.0
    meson_masses = 497.479, 782.5, 763.0

    _: KW_ONLY
    g_sigma: Parameter = _g_sigma(107.5751**0.5)
    g_omega: Parameter = _g_omega(182.3949**0.5)
    g_rho: Parameter = _g_rho(206.4260**0.5)
    kappa: Parameter = _kappa(3.0911)
    lambda_: Parameter = _lambda(-0.001680)
    zeta: Parameter = _zeta(0.024)
    xi: Parameter = _xi(0.0)
    lambda_v: Parameter = _lambda_v(0.045)
