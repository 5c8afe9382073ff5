"""Installs `feuot-imports.pth` beside the modules, which pyproject.toml has no words for."""

from setuptools import setup
from setuptools.command.build_py import build_py


class WithStartUpFile(build_py):
    """For a wheel, and for an editable install."""

    def run(self) -> None:
        """Also copy the file to the wheel's root."""
        super().run()
        root = (
            self.get_finalized_command("install").install_lib
            if self.editable_mode
            else self.build_lib
        )
        self.copy_file("feuot-imports.pth", root)


setup(cmdclass={"build_py": WithStartUpFile})
