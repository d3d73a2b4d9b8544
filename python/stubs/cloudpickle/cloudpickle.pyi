from weakref import WeakKeyDictionary, WeakValueDictionary

_DYNAMIC_CLASS_TRACKER_BY_CLASS: WeakKeyDictionary[type, str]
_DYNAMIC_CLASS_TRACKER_BY_ID: WeakValueDictionary[str, type]

def _should_pickle_by_reference(obj: object) -> bool: ...
