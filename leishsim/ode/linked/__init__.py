"""The deterministic model of linked places: arrays by place, and sparse matrices between them."""
