"""Instances, servers, an independent checker and other things that the tests share."""
