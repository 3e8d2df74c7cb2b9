"""The front door of the individual-level model: commands, pages, studies and demo."""
