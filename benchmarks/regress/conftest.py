"""The same conditions as in ``make bench``."""

from ..machine import pin_blas

pin_blas()
