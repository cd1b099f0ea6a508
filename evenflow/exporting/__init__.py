"""From a plan to each router's configuration and rollback. Nothing here connects to a router."""

VENDORS = ("frr", "iosxr", "junos")
"""Each has a template in this folder. Only FRR's is checked by the vendor's own parser."""
COLOR, PREFERENCE = 100, 100
