"""Tables in any layout to one validated form: units, occasions, counts or capture histories, and covariates."""

from estimation.survey.description import DescriptionSchema
from estimation.survey.model import Group, Needs, Survey
from estimation.survey.reading import Reading, read_survey
from estimation.survey.schema import SurveySchema

__all__ = ["DescriptionSchema", "Group", "Needs", "Reading", "Survey", "SurveySchema", "read_survey"]
