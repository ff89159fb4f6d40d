include(support/python.cmake)

add_python_test(test_faults_table faults/test_table.py matrt_core)
