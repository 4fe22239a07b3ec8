"""Pictures that need no display: PyVista renders the views, and Matplotlib lays them out."""
