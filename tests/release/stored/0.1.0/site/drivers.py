def charge():
    return 55


def set_watts(value):
    pass
