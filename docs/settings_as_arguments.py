"""Give the API reference `Study`'s docstring as Python sees it, with an argument for each setting."""

import inspect
from dataclasses import fields

import griffe

from backdate import Study


class SettingsAsArguments(griffe.Extension):
    def on_package(self, *, pkg, **kwargs):
        study = pkg["api.study.Study"]
        study.docstring.value = inspect.cleandoc(Study.__doc__)
        for spec in fields(Study):  # listed once, as arguments
            pkg["settings.fields.Settings"].members[spec.name].docstring = None
