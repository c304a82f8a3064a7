"""Network models. Each supplies the quantities that limits are put on."""
