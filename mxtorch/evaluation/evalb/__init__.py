"""The rules of evalb (Sekine and Collins), quirks included, for comparing with published figures."""
