from qpcorrect.runtime.terminal import tell_once
from qpcorrect.runtime.workers import close_workers, run_in_worker


def test_a_notice_is_shown_once_whichever_processes_give_it(capfd):
    for _ in range(2):
        run_in_worker(lambda clock: tell_once("the workers have news."))
        close_workers()
    assert capfd.readouterr().err == "qpcorrect: the workers have news.\n"
    tell_once("the workers have news.")
    assert capfd.readouterr().err == ""
