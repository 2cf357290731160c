"""Why a solve failed: conflicts, relaxations, rays and bad scaling."""
