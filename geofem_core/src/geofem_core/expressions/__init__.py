"""Formulas in text: parsed safely, and evaluated with the algebra of forms."""
