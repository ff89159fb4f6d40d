"""Builds each complete C program of the README and the docs, and checks their links to
files and the example of docs/architecture.md."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from check_example import check_example

ROOT = Path(__file__).resolve().parents[1]
C_BLOCK = re.compile(r"^```c\n(.*?)^```", re.MULTILINE | re.DOTALL)
FLAGS = "-std=c11 -Wall -Wextra -Wno-missing-field-initializers -Werror"
LIBRARIES = "-lmatrt-model -lmatrt-safetensors -lmatrt -lmatrt-core -ljansson -lopenblas -pthread -lm"


def compiles(program: str, build: Path) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        command = ["cc", *FLAGS.split(), f"-I{ROOT}/include", "-xc", "-"]
        command += [f"-L{build}", f"-L{build}/model", f"-L{build}/safetensors"]
        command += [*LIBRARIES.split(), "-o", f"{folder}/program"]
        result = subprocess.run(command, input=program, text=True, check=False)
        return result.returncode == 0


def readme_program() -> str:
    """The README's excerpts, as the body of one function."""
    excerpts = "".join(C_BLOCK.findall((ROOT / "README.md").read_text()))
    return f"""#include <matrt/matrt.h>
#include <matrt/model.h>
int main(void) {{
mrt_mat image = {{0}}, weights = {{0}}, bias = {{0}}, features = {{0}}, scores = {{0}};
{excerpts}}}"""


def main() -> None:
    programs, problems = 0, []
    for page in [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))]:
        text, name = page.read_text(), page.relative_to(ROOT)
        for block in C_BLOCK.finditer(text):
            if "int main(" in block[1]:
                programs += 1
                line = text.count("\n", 0, block.start(1)) + 1
                if not compiles(
                    f'#line {line} "{name}"\n{block[1]}', Path(sys.argv[1])
                ):
                    problems.append(f"{name}:{line}: the program does not build")
        prose = re.sub(r"```.*?```|`[^`]*`", "", text, flags=re.DOTALL)
        for target in re.findall(r"\]\(([^):#]+)(?:#[^)]*)?\)", prose):
            if not (page.parent / target).exists():
                problems.append(f"{name}: the link to {target} is broken")
    if not compiles(readme_program(), Path(sys.argv[1])):
        problems.append("README.md: its excerpts do not build")
    problems += check_example(ROOT, Path(sys.argv[1]).resolve())
    print(f"{programs} programs in the docs")
    if problems or not programs:
        sys.exit("\n".join(problems) or "no program was found")


if __name__ == "__main__":
    main()
