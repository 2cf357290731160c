"""Why a solve failed: conflicts, relaxations, rays, prices and bad scaling."""
