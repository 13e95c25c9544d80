"""The Sjøa study of Dimoski, Nersten, Fleten and Löhndorf."""
