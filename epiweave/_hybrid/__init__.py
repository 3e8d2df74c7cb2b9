"""The hybrid family at the front door: its command, studies, report pages and demo."""
