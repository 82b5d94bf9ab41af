"""An `ArgminBlock` as a criterion."""
