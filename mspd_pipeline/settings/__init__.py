"""Every table of the settings file. Nothing here imports the code that it steers."""
