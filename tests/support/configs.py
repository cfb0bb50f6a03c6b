"""Configuration files for tests."""

from agent.config.reader import load


def write_config(folder, content):
    path = folder / "phone.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def load_config(folder, content):
    return load(write_config(folder, content))


def clean_config(folder, content):
    loaded = load_config(folder, content)
    assert loaded.mistakes == ()
    return loaded.config


def only_mistake(loaded):
    (mistake,) = loaded.mistakes
    return mistake
