"""Resolving what a config leaves to the data, into one that repeats the run."""

import math
from typing import Any, NamedTuple

from torchsphere.models.specs import FlowSpec, ProductSpec
from torchsphere.support.errors import InputError
from torchsphere.support.schema import validated
from torchsphere.training.config import Config, Scale
from torchsphere.training.planning.recipe import Recipe
from torchsphere.training.planning.recipes_narrow import narrow_recipe
from torchsphere.training.planning.recipes_products import (
    axial_recipe,
    product_recipe,
    with_the_space_of_the_data,
)
from torchsphere.training.planning.recipes_wide import wide_recipe
from torchsphere.training.planning.smoothing_choice import LEAST_POINTS, choose_smoothing
from torchsphere.training.rows.data import SplitData

_CELL_SHARE = 0.4  # noise this wide, in cells, leaves no steps between them


class Plan(NamedTuple):
    config: Config
    notes: list[str]
    mixture_loss: float | None = None


def plan(config: Config, data: SplitData | None, device: Any) -> Plan:
    config = with_the_space_of_the_data(config, data)
    if data is None or config.data is None:
        return Plan(config, [])
    values, notes = config.model_dump(mode="json"), []
    by_default = _leaves_the_model_to_us(config)

    rounding = config.data.rounding
    if rounding == "auto" or (by_default and "rounding" not in config.data.model_fields_set):
        rounding = values["data"]["rounding"] = tuple(data.detect_rounding())
    data.set_rounding(rounding)
    if any(rounding):
        steps = " and ".join(dict.fromkeys(f"{step:.4g}°" for step in rounding if step))
        notes.append(f"the angles are rounded to {steps}: training spreads each over its cell")
    floor = max(Scale().floor, round(_CELL_SHARE * math.radians(max(rounding, default=0)), 5))

    if by_default and (recipe := _recipe_for(data, config, floor)):
        _adopt(recipe, config, values)
        notes.append(recipe.reason)
    sections = [values["training"], *values["stages"]]
    if undecided := [section for section in sections if section.get("smoothing") == "auto"]:
        choice = choose_smoothing(data.all_training_points(), floor)
        if choice is None:
            raise InputError(f"smoothing: auto needs {LEAST_POINTS} distinct training points")
        for section in undecided:
            section["smoothing"] = choice.scales
    return Plan(validated(Config, values, "the plan"), notes)


def _recipe_for(data: SplitData, config: Config, floor: float) -> Recipe | None:
    if isinstance(config.model, ProductSpec):
        return product_recipe(data)
    if config.model.antipodal:
        return None if data.context else axial_recipe(data, floor)
    return wide_recipe(data) if data.dim > 3 or data.context else narrow_recipe(data, floor)


def _leaves_the_model_to_us(config: Config) -> bool:
    model = config.model
    # A recipe may have another base or no scaling, and so could not honour these two keys.
    is_shaped = bool(model.model_fields_set & {"base", "rank"})
    is_default = isinstance(model, FlowSpec) and model.layers == "auto" and not is_shaped
    is_default |= isinstance(model, ProductSpec) and model.layers is None
    return is_default and not (
        config.stages or config.start or config.growth.rounds or config.training.jitter
    )


def _adopt(recipe: Recipe, config: Config, values: dict[str, Any]) -> None:
    """Keys that the user gave hold in every stage. Their `steps` are shared among the stages."""
    given = config.training.model_dump(mode="json", exclude_unset=True)
    values["model"] |= {
        k: v for k, v in recipe.model.items() if k not in config.model.model_fields_set
    }
    values["model"]["layers"] = recipe.model["layers"]
    values["start"] = recipe.start
    total = given.pop("steps", None)
    sections = [dict(recipe.training), *map(dict, recipe.stages)]
    if total is not None:
        _share_steps(total, sections)
    values["training"] |= sections[0] | given
    values["stages"] = [{k: v for k, v in s.items() if k not in given} for s in sections[1:]]


def _share_steps(total: int, sections: list[dict[str, Any]]) -> None:
    planned = sum(section["steps"] for section in sections)
    if not planned:
        sections[0]["steps"] = total
        return
    done = so_far = 0
    for section in sections:
        so_far += section["steps"]
        section["steps"] = total * so_far // planned - done
        done += section["steps"]
