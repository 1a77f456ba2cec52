import pytest

from hil.config.bench import load_config
from tests.support.commands import SIMULATED_CHANNEL, refusal, written


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "[bench]\nperiod = 1" + SIMULATED_CHANNEL,
            "bench: unknown key 'period'; the nearest valid one is 'period_s'",
        ),
        (SIMULATED_CHANNEL + "sim.ambiant_c = 3", "channels.cell1.sim: unknown key 'ambiant_c'"),
        (SIMULATED_CHANNEL + "sim.soc = 30", "channels.cell1.sim.soc: should be less than or equal to 1"),
        (SIMULATED_CHANNEL + "sim.soc = nan", "channels.cell1.sim.soc"),
        (SIMULATED_CHANNEL + "observer.name = 'kalman'", "'expansion'"),
        (SIMULATED_CHANNEL + "observer.gains.backstepping = -3", "gains belong to the paper's observers"),
        (SIMULATED_CHANNEL + "observer = {name = 'voltage', gains.backstepping = 3}", "backstepping must be"),
        (SIMULATED_CHANNEL + "observer = {name = 'voltage', current_error_a = 0.1}", "only the adaptive"),
        (SIMULATED_CHANNEL + "observer.current_error_a = -1", "observer.current_error_a: should be greater"),
        (SIMULATED_CHANNEL + "cell = 'nothing'", "channels.cell1.cell"),
        (SIMULATED_CHANNEL.replace("cell1", '"a/#"'), "no /, + or #"),
        ("[channels.cell1]", "channels.cell1.cycler: is required"),
        ("version = 99" + SIMULATED_CHANNEL, "upgrade"),
        ("[bench", "not valid TOML"),
        ("[mqtt]\nbroker = 'localhost'" + SIMULATED_CHANNEL, "mqtt.broker: write mqtt://HOST:PORT"),
        ("[mqtt]\nca_file = 'absent.pem'" + SIMULATED_CHANNEL, "absent.pem is not a file"),
    ],
    ids=range(16),
)
def test_a_bad_config_is_refused_with_its_key(capsys, tmp_path, text, cause):
    assert cause in refusal(capsys, "run", written(tmp_path / "bench.toml", text), "--duration", 1)


@pytest.mark.parametrize("setting", ["password = 'hunter2'", "broker = 'mqtt://ada:hunter2@127.0.0.1'"])
def test_a_password_in_the_config_is_refused_and_not_repeated(capsys, tmp_path, setting):
    config = written(tmp_path / "bench.toml", f"[mqtt]\n{setting}{SIMULATED_CHANNEL}")
    message = refusal(capsys, "run", config, "--duration", 1)
    assert "password" in message
    assert "hunter2" not in message


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_from_notepad_reads_the_same(tmp_path, encoding):
    text = "[bench]\nname = 'Prüfstand'" + SIMULATED_CHANNEL
    (tmp_path / "notepad.toml").write_text(text, encoding=encoding, newline="\r\n")
    assert load_config(tmp_path / "notepad.toml") == load_config(written(tmp_path / "clean.toml", text))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "--speed", "0"], "--speed"),
        (["run", "absent.toml"], "absent.toml"),
        (["replay", "absent.csv"], "absent.csv"),
        (["replay", "log.csv", "--soc", "50"], "--soc"),
        (["replay", "log.csv", "--current-error", "0"], "--current-error"),
        (["replay", "log.csv", "--observer", "voltage", "--current-error", "1"], "--current-error: only"),
        (["paper", "--plot", "figure.doc"], "--plot"),
        ([], "COMMAND"),
    ],
)
def test_a_bad_argument_is_refused_by_name(capsys, arguments, cause):
    assert cause in refusal(capsys, *arguments)
