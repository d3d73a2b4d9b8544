class BatchedCalls:
    items: list[tuple[object, tuple[object, ...], dict[str, object]]]
