"""Water and power: components, file readers, water values and reports."""
