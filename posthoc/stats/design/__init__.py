"""From a formula and the texts of contrasts to tests, drawn together by Smith's scheme."""
