# matrt::model: loads and runs trained models. It needs nothing but the other two libraries.
matrt_add_library(model matrt-model model)
matrt_add_digest(matrt_model extern mrt_model_digest model)
target_link_libraries(matrt_model PUBLIC matrt::matrt PRIVATE m)
