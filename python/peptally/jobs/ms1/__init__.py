"""`peptally multiplex`."""
