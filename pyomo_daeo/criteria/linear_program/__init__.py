"""An `ArgminBlock` that is a linear program, as a criterion whose mode is a basis."""
