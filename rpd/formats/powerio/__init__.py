"""The formats that the powerio library parses, such as PowerModels, PowerWorld and PSLF."""
