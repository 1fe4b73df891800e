"""Visceral leishmaniasis in individual humans, dogs and sandflies, checked against its ODE.

>>> import leishsim as ls
>>> village = ls.load("village").with_values(rho=0.5)
>>> round(ls.analyze(village).r0, 2)
1.94
"""

try:
    import lazy_loader
except ImportError as error:  # raised on first use, when the command can give it its own status

    def __getattr__(name, missing=error):
        raise missing

else:
    # `__init__.pyi` lists the public names. Each is imported on first use, so that
    # `leishsim --help` waits for no heavy library.
    __getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
