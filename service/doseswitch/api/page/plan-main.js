// Joins the parts of the screen that plans a trial.

import { SERVICE } from "./api.js";
import { byId } from "./dom.js";

byId("analyse").href = SERVICE;
byId("api-docs").href = new URL("docs", SERVICE);
