class Checkpoint:
    def __init__(self, driver):
        pass

    def save(self):
        pass
