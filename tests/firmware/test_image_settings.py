"""`make image` refuses a wrong setting before it builds anything."""

import pytest

from tests.support.firmware import make

ARM_WHEEL = "pjsua2-2.15.1-cp311-cp311-linux_aarch64.whl"


@pytest.fixture
def refusal(tmp_path):
    def refused(*settings):
        output = tmp_path / "output"
        done = make("image", f"IMAGE={output}/image", f"XDG_CACHE_HOME={output}", *settings)
        assert done.returncode != 0
        assert not output.exists()
        return done.stderr

    return refused


def test_a_pi_image_without_a_wheel_is_refused_with_both_ways_on(refusal):
    message = refusal("BOARD=rpi")
    assert "make image BOARD=rpi PJSUA2_WHEEL=path" in message
    assert "make image BOARD=rpi BRING_UP=1" in message


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ([], "choose a board"),
        (["BOARD=beaglebone"], "choose a board"),
        (["BOARD=rpi", f"PJSUA2_WHEEL={ARM_WHEEL}"], "there is no such file"),
        (["BOARD=rpi", "BRING_UP=0"], "write BRING_UP=1"),
        (["BOARD=rpi", "BRING_UP=1", f"PJSUA2_WHEEL={ARM_WHEEL}"], "has no SIP stack"),
        (["BOARD=qemu", "CONFIG=absent.yaml"], "there is no such file"),
    ],
)
def test_a_wrong_setting_is_named(refusal, settings, reason):
    assert reason in refusal(*settings)


@pytest.mark.parametrize(
    "name", [ARM_WHEEL.replace("aarch64", "x86_64"), ARM_WHEEL.replace("cp311", "cp313")]
)
def test_a_wheel_for_another_cpu_or_python_is_refused(refusal, tmp_path, name):
    (tmp_path / name).touch()
    message = refusal("BOARD=rpi", f"PJSUA2_WHEEL={tmp_path / name}")
    assert "needs a wheel for Python 3.11 on aarch64" in message
