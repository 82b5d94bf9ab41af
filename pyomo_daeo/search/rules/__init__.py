"""The rules that shrink or discard a box, and the order in which a box meets them."""
