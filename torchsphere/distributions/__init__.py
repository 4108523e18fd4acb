"""Laws on the sphere, one a file."""

# Imported for its registrations, which must be in place before any law can be built.
from torchsphere.distributions import divergences as divergences
