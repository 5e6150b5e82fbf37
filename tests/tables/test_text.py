import pytest

from qbdjax import InputError
from qbdjax.tables.text import read_text

SAMPLES = {
    "gbk": ("呼叫中心的配置文件，用于计算每个时段需要的坐席人数", "客服 销售 北京 预测 场景"),
    "big5": ("客服中心的設定檔，用來計算每個時段需要的人數", "客服 銷售 許功蓋 預測"),
    "cp932": ("コールセンターの設定ファイルです。表示と予測に使います", "表 予測表 ソフト 東京 能"),
    "euc_jp": ("コールセンターの設定ファイルです。表示と予測に使います", "予定表 東京"),
    "euc_kr": ("콜센터 설정 파일입니다 상담원 수를 계산하는 데 사용합니다", "예측 서울 상담"),
    "cp1252": ("Größe für März – don’t change", "März prévision"),
    "cp1251": ("Настройки контакт-центра для расчёта числа операторов", "прогноз"),
}
NAMES = [(page, name) for page, (_, names) in SAMPLES.items() for name in names.split()]


@pytest.mark.parametrize(("page", "name"), NAMES)
def test_a_name_in_a_configuration_is_read_right_or_refused_for_its_encoding(tmp_path, page, name):
    path, text = tmp_path / "centre.toml", f'base = "{name}.nc"\n'
    path.write_text(f"# {SAMPLES[page][0]}\n{text}", encoding=page)
    assert read_text(path).endswith(text)
    path.write_text(text, encoding=page)
    try:
        assert read_text(path) == text
    except InputError as error:
        assert "Save it as UTF-8" in str(error) and page != "cp1252"


@pytest.mark.parametrize(("page", "name"), NAMES)
def test_a_remark_in_any_encoding_does_no_harm(tmp_path, page, name):
    (tmp_path / "centre.toml").write_text(f'agents = "5" # {name}\nx = 1\n', encoding=page)
    first, second = read_text(tmp_path / "centre.toml").splitlines()
    assert first.startswith('agents = "5" #') and second == "x = 1"
