"""The seven abstract stages. A plugin implements one or more of them."""
