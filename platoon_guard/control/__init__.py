"""Controllers, for simulated and real vehicles alike. No proof trusts them."""
