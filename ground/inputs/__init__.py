"""Reading what a user wrote: text, units, fields, sections and expressions. It knows no model or law."""
