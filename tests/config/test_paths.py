import pytest

from rxstream import UserError, load_site
from rxstream_sim.sky import site_sky
from tests.support.commands import refusal


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("~no-such-user/x", "~no-such-user is the home of no user"),
        ("loop/x", "symbolic links"),
        ("a\\u0000b", "null character"),
        ("x" * 300, "too long"),
    ],
    ids=["unknown-user", "loop", "null", "too-long"],
)
@pytest.mark.parametrize("field", ["output.directory", "calibration.table", "stream.key_directory"])
def test_an_impossible_path_gets_one_line(site, field, path, expected):
    (site.source.parent / "loop").symlink_to("loop")
    table, key = field.split(".")
    text = site.source.read_text().replace(f"[{table}]", f"[{table}]\n{key} = '?'")
    site.source.write_text((text if "'?'" in text else f"{text}\n[{table}]\n{key} = '?'").replace("'?'", f'"{path}"'))
    line = refusal("config", "--config", site.source)
    assert f"small.toml: {field}: " in line and expected in line


def test_an_unknown_user_in_the_skys_path_gets_one_line(site):
    site.source.write_text(site.source.read_text().replace("small-sky.toml", "~no-such-user/sky.toml"))
    with pytest.raises(UserError, match=r"acquisition\.options\.sky: ~no-such-user is the home of no user"):
        site_sky(load_site(site.source))
