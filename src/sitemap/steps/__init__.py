"""The steps of a run. Each joins the stages for one purpose; `pipeline` puts them in order."""
