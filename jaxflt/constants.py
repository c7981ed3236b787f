"""Physical constants. Inside jaxflt, energies are in MeV and lengths in fm."""

HBAR_C = 197.3269804
"""hbar c, in MeV fm."""
HBAR_C3 = HBAR_C**3  # MeV^4 per MeV/fm^3
FINE_STRUCTURE = 7.2973525693e-3

ELECTRON_MASS = 0.51099895  # MeV
MUON_MASS = 105.6583755  # MeV
NEUTRON_MASS = 939.56536  # MeV, the value that DD2 was fitted with
PROTON_MASS = 938.27203  # MeV, likewise
ATOMIC_MASS_UNIT = 931.49410242  # MeV

IRON_MASS = 930.412  # MeV per baryon of iron-56, electrons included; mu_B at the surface of a crust
LEAST_BARYON_ENERGY = 650.0  # MeV per baryon; the most deeply bound quark matter that is taken to be meant
NUCLEAR_DENSITY = 0.16  # fm^-3; the customary n_0
THINNEST_QUARK_MATTER = 0.1  # fm^-3; cold matter of lower density is hadronic, or droplets of denser matter

SPEED_OF_LIGHT = 2.99792458e10  # cm/s
GRAVITATIONAL_CONSTANT = 6.67430e-8  # cm^3 / (g s^2)
ERG_PER_MEV = 1.602176634e-6
KELVIN_PER_MEV = 1.160451812e10
FM3_PER_CM3 = 1e39
SOLAR_MASS_KM = 1.4766250381  # G M_sun / c^2

# One MeV/fm^3 in other units.
MEV_FM3_IN_DYN_CM2 = ERG_PER_MEV * FM3_PER_CM3
MEV_FM3_IN_G_CM3 = MEV_FM3_IN_DYN_CM2 / SPEED_OF_LIGHT**2
G_CM3_PER_FM3 = ATOMIC_MASS_UNIT * MEV_FM3_IN_G_CM3  # rest mass, at one atomic mass unit a baryon
MEV_FM3_IN_PER_KM2 = MEV_FM3_IN_G_CM3 * GRAVITATIONAL_CONSTANT / SPEED_OF_LIGHT**2 * 1e10
