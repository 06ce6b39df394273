"""Where sites and customers are. The GIS libraries are an extra, and are imported only for a table that needs them."""
