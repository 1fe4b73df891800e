"""The live dashboard, on Mesa's Solara front end. `leishsim app` serves `page`."""
