"""Online admission by the primal-dual algorithm of Even and Medina."""
